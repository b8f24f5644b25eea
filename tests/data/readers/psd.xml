<?xml version='1.0' encoding='utf-8'?>
<!DOCTYPE LIGO_LW SYSTEM "http://ldas-sw.ligo.caltech.edu/doc/ligolwAPI/html/ligolw_dtd.txt">
<LIGO_LW Name="psd">
	<LIGO_LW Name="REAL8FrequencySeries">
		<Time Type="GPS" Name="epoch">0</Time>
		<Param Name="f0:param" Type="real_8" Unit="s^-1">100</Param>
		<Array Type="real_8" Name="psd:array" Unit="s">
			<Dim Name="Frequency" Unit="s^-1" Start="100" Scale="100">2</Dim>
			<Dim Name="Frequency,Real">2</Dim>
			<Stream Type="Local" Delimiter=" ">
				0 3.199999999999999e-47 
				100 2e-46
			</Stream>
		</Array>
		<Param Name="instrument:param" Type="lstring">H1</Param>
	</LIGO_LW>
	<LIGO_LW Name="REAL8FrequencySeries">
		<Time Type="GPS" Name="epoch">0</Time>
		<Param Name="f0:param" Type="real_8" Unit="s^-1">100</Param>
		<Array Type="real_8" Name="psd:array" Unit="s">
			<Dim Name="Frequency" Unit="s^-1" Start="100" Scale="100">2</Dim>
			<Dim Name="Frequency,Real">2</Dim>
			<Stream Type="Local" Delimiter=" ">
				0 1.6e-47 
				100 9.999999999999998e-47
			</Stream>
		</Array>
		<Param Name="instrument:param" Type="lstring">L1</Param>
	</LIGO_LW>
</LIGO_LW>
