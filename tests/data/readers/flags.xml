<?xml version='1.0' encoding='utf-8'?>
<!DOCTYPE LIGO_LW SYSTEM "http://ldas-sw.ligo.caltech.edu/doc/ligolwAPI/html/ligolw_dtd.txt">
<LIGO_LW>
	<Table Name="segment_definer:table">
		<Column Name="comment" Type="lstring"/>
		<Column Name="creator_db" Type="int_4s"/>
		<Column Name="ifos" Type="lstring"/>
		<Column Name="insertion_time" Type="int_4s"/>
		<Column Name="name" Type="lstring"/>
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_def_id" Type="int_8s"/>
		<Column Name="version" Type="int_4s"/>
		<Stream Name="segment_definer:table" Delimiter="," Type="Local">
			,,"H1",1481784407,"BAD",,0,1,
			,,"L1",1481784407,"BAD",,1,1
		</Stream>
	</Table>
	<Table Name="segment_summary:table">
		<Column Name="comment" Type="lstring"/>
		<Column Name="creator_db" Type="int_4s"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="end_time_ns" Type="int_4s"/>
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_def_cdb" Type="int_4s"/>
		<Column Name="segment_definer:segment_def_id" Type="int_8s"/>
		<Column Name="segment_sum_id" Type="int_8s"/>
		<Column Name="start_time" Type="int_4s"/>
		<Column Name="start_time_ns" Type="int_4s"/>
		<Stream Name="segment_summary:table" Delimiter="," Type="Local">
			,,30,0,,,0,0,0,0,
			,,30,0,,,1,1,0,0
		</Stream>
	</Table>
	<Table Name="segment:table">
		<Column Name="creator_db" Type="int_4s"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="end_time_ns" Type="int_4s"/>
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_def_cdb" Type="int_4s"/>
		<Column Name="segment_definer:segment_def_id" Type="int_8s"/>
		<Column Name="segment_id" Type="int_8s"/>
		<Column Name="start_time" Type="int_4s"/>
		<Column Name="start_time_ns" Type="int_4s"/>
		<Stream Name="segment:table" Delimiter="," Type="Local">
			,12,500000000,,,0,0,10,0,
			,21,0,,,1,1,20,0
		</Stream>
	</Table>
</LIGO_LW>
